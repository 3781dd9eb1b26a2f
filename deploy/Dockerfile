# One image for the head, the workers and the submitter. Build it in the repository's root:
#
#   docker build -f deploy/Dockerfile -t runbridge .
#
# Add your forecast's packages in an image of your own that starts FROM this one.
FROM python:3.11-slim

# KubeRay's health checks call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*
COPY . /tmp/runbridge
RUN pip install --no-cache-dir --constraint /tmp/runbridge/constraints.txt \
    "/tmp/runbridge[postgres]" && rm -rf /tmp/runbridge

RUN useradd --create-home --uid 1000 ray && install --directory --owner ray /study
USER 1000
# Without these, Ray sends usage figures and asks three clouds who it is.
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
RUN echo '{}' > /home/ray/ray_bootstrap_config.yaml

WORKDIR /study
CMD ["runbridge", "--help"]
