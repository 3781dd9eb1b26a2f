"""What the page is built from: templates and charts."""
