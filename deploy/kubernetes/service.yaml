apiVersion: v1
kind: Service
metadata:
  name: isconna
  labels: {app.kubernetes.io/name: isconna}
spec:
  clusterIP: None
  # A pod that is restoring or stuck is the one whose metrics are wanted most.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: isconna}
  ports:
    - {name: metrics, port: 9464}
---
# Pods keep nothing on disk. A StatefulSet gives them stable names, with which a pod that comes back after
# a crash clears its open transaction at once.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: isconna
spec:
  serviceName: isconna
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: isconna}
  template:
    metadata:
      labels: {app.kubernetes.io/name: isconna}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # On SIGTERM each worker commits and writes its snapshots.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: isconna
          image: isconna-stream
          args: [run, --config, /etc/isconna/isconna.toml, --workers, "2"]
          env:
            - name: ISCONNA_KAFKA__INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/isconna, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/isconna, readOnly: true}
      volumes:
        - name: settings
          configMap: {name: isconna}
        - name: secrets
          secret: {secretName: isconna, optional: true}
