# The guide's Prometheus. It scrapes the annotated pods of its own namespace, and keeps nothing when it ends.
apiVersion: v1
kind: ServiceAccount
metadata: { name: guide-prometheus }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: guide-prometheus }
rules: [{ apiGroups: [""], resources: [pods], verbs: [list, watch] }]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: guide-prometheus }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: guide-prometheus }
subjects: [{ kind: ServiceAccount, name: guide-prometheus }]
---
apiVersion: v1
kind: ConfigMap
metadata: { name: guide-prometheus }
data:
  prometheus.yaml: |
    scrape_configs:
      - job_name: pods
        scrape_interval: 5s
        kubernetes_sd_configs: [{ role: pod, namespaces: { own_namespace: true } }]
        relabel_configs:
          - { source_labels: [__meta_kubernetes_pod_annotation_prometheus_io_scrape], regex: "true", action: keep }
          - source_labels: [__meta_kubernetes_pod_ip, __meta_kubernetes_pod_annotation_prometheus_io_port]
            separator: ":"
            target_label: __address__
          - { source_labels: [__meta_kubernetes_namespace], target_label: namespace }
          - { source_labels: [__meta_kubernetes_pod_name], target_label: pod }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: guide-prometheus }
spec:
  selector:
    matchLabels: { app: guide-prometheus }
  template:
    metadata:
      labels: { app: guide-prometheus }
    spec:
      serviceAccountName: guide-prometheus
      containers:
        - name: prometheus
          image: docker.io/prom/prometheus:v2.34.0
          command: [prometheus, --config.file=/config/prometheus.yaml, --storage.tsdb.path=/data]
          readinessProbe: { httpGet: { port: 9090, path: /-/ready }, periodSeconds: 2 }
          volumeMounts: [{ name: config, mountPath: /config }, { name: data, mountPath: /data }]
          securityContext:
            runAsNonRoot: true
            runAsUser: 65534
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes: [{ name: config, configMap: { name: guide-prometheus } }, { name: data, emptyDir: {} }]
