# Workers listen on no port, so they have no probe: a stalled one loses its leases instead.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: swathmend-workers
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/component: workers
  template:
    metadata:
      labels:
        app.kubernetes.io/component: workers
    spec:
      containers:
        - name: swathmend
          args: [worker, --device=cpu, --slots=4, --io, --log-format=json]
          resources:
            requests:
              cpu: 4
              memory: 8Gi
            limits:
              memory: 8Gi
      volumes:
        - name: credentials
          secret:
            secretName: swathmend
            items:
              - {key: token, path: token}
              - {key: ca.crt, path: ca.crt}
