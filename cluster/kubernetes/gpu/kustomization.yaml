# The base, with a GPU for each worker.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
images:
  - name: swathmend
    newTag: cuda
patches:
  - path: workers.yaml
