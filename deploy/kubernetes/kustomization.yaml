apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, service.yaml, forwarder.yaml]
images:
  # Build the image, push it to your registry, and name it here.
  - name: isconna-stream
    newName: registry.example.com/isconna-stream
    newTag: 0.1.0
