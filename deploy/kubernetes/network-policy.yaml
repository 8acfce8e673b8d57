# Nothing may leave. A wrap or unwrap listener needs egress rules for DNS and its connect address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eccstream
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: eccstream
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              eccstream-client: "true"
      ports:
        - port: encode
        - port: decode
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: metrics
