{{- $postern := .Subcharts.postern -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    type: {{ .Values.strategy }}
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ .Release.Name }}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: {{ .Release.Name }}
        {{- include "postern.podLabels" $postern | nindent 8 }}
      annotations:
        kubectl.kubernetes.io/default-container: shop
        {{- include "postern.podAnnotations" $postern | nindent 8 }}
    spec:
      terminationGracePeriodSeconds: {{ include "postern.terminationGracePeriodSeconds" $postern }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
        # Lets the sidecar write to a SQLite claim, if there is one.
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
      imagePullSecrets:
        {{- include "postern.imagePullSecrets" $postern | nindent 8 }}
      initContainers:
        {{- include "postern.initContainers" $postern | nindent 8 }}
      containers:
        {{- include "postern.containers" $postern | nindent 8 }}
        - name: shop
          image: {{ .Values.image }}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          env:
            {{- include "postern.appEnv" $postern | nindent 12 }}
            - name: SHOP_CURRENCY
              value: EUR
          volumeMounts:
            {{- include "postern.appVolumeMounts" $postern | nindent 12 }}
      volumes:
        {{- include "postern.volumes" (dict "postern" $postern "replicas" .Values.replicas "strategy" .Values.strategy) | nindent 8 }}
