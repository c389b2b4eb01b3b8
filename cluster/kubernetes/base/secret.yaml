# Empty, so that no two sites share a token. Applying it again keeps what has been filled in.
apiVersion: v1
kind: Secret
metadata:
  name: swathmend
