apiVersion: apps/v1
kind: Deployment
metadata:
  name: swathmend-coordinator
spec:
  # A second coordinator on the same state would be refused.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/component: coordinator
    spec:
      securityContext:
        # Makes a new state volume writable.
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: swathmend
          args:
            - coordinator
            - --listen=0.0.0.0:7420
            - --http=0.0.0.0:7421
            - --state=/state/swathmend
            - --allow=/data
            - --io-slots=0
            - --tls-cert=/etc/swathmend/tls.crt
            - --tls-key=/etc/swathmend/tls.key
            - --log-format=json
          ports:
            - name: grpc
              containerPort: 7420
            - name: https
              containerPort: 7421
          # A new pod first waits for the lock of the one before it to lapse.
          startupProbe:
            httpGet: &health
              path: /healthz
              port: https
              scheme: HTTPS
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: *health
            timeoutSeconds: 10
          livenessProbe:
            httpGet: *health
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests:
              cpu: 2
              memory: 4Gi
            limits:
              memory: 4Gi
          volumeMounts:
            - name: state
              mountPath: /state
      volumes:
        # Read-only, or fsGroup could change the group of every file on it. Workers do the writing.
        - name: data
          persistentVolumeClaim:
            claimName: swathmend-data
            readOnly: true
        - name: state
          persistentVolumeClaim:
            claimName: swathmend-state
        - name: credentials
          secret:
            secretName: swathmend
            items:
              - {key: token, path: token}
              - {key: ca.crt, path: ca.crt}
              - {key: tls.crt, path: tls.crt}
              - {key: tls.key, path: tls.key}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: swathmend-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: v1
kind: Service
metadata:
  name: swathmend
spec:
  selector:
    app.kubernetes.io/component: coordinator
  ports:
    - name: grpc
      port: 7420
      targetPort: grpc
    - name: https
      port: 7421
      targetPort: https
