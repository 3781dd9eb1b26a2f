# One study on a Ray cluster of its own, which grows with the work and goes when the study ends.
# Needs the KubeRay operator, and an image that holds the study: see docs/clusters.md.
#
#   kubectl create secret generic runbridge-store --from-file=url=FILE_WITH_THE_STORES_URL
#   kubectl apply -f deploy/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: runbridge-study
spec:
  entrypoint: runbridge run /study/study.toml --address auto --no-report
  backoffLimit: 3  # each retry has a new cluster, and resumes from the store
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600  # time to look at the dashboard
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # the operator keeps the token in a Secret named after the cluster
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # no run may take the driver's memory
      template:
        spec:
          containers:
            - name: head
              image: registry.example.com/runbridge-study:latest
              env:
                - name: RUNBRIDGE_STORE  # only the driver talks to the database
                  valueFrom:
                    secretKeyRef:
                      name: runbridge-store
                      key: url
              ports:
                - name: gcs-server
                  containerPort: 6379
                - name: dashboard
                  containerPort: 8265
                - name: metrics
                  containerPort: 8080
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 0
        maxReplicas: 20
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example.com/runbridge-study:latest
                resources:
                  requests: { cpu: "8", memory: 32Gi }
                  limits: { cpu: "8", memory: 32Gi }
