# Here and not in kubernetes/, since kustomize reads no file above its own folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - kubernetes/deployment.yaml
  - kubernetes/service.yaml
  - kubernetes/autoscaler.yaml
  - kubernetes/disruption-budget.yaml
  - kubernetes/network-policy.yaml
  # Each of these needs a claim named archive. Take one of them, or neither.
  - kubernetes/guard.yaml
  # - kubernetes/scrub.yaml

# The generated name carries a hash, so an edit rolls the pods.
configMapGenerator:
  - name: eccstream
    files: [eccstreamd.toml]

images:
  - name: eccstream
    newName: registry.example/eccstream # where you pushed it
    newTag: "1.2.0"
