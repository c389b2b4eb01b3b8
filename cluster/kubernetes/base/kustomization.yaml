# A standing coordinator and its workers. They need a claim named swathmend-data that all of them
# can write, and start once ../make-credentials has filled the Secret.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - secret.yaml
  - coordinator.yaml
  - workers.yaml
  - network-policy.yaml
labels:
  - pairs:
      app.kubernetes.io/name: swathmend
      app.kubernetes.io/instance: swathmend
    includeSelectors: true
images:
  - name: swathmend
    newTag: cpu
patches:
  - path: pods.yaml
    target:
      kind: Deployment
