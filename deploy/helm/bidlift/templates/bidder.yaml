{{- $name := include "bidlift.name" . }}
{{- $labels := include "bidlift.labels" (list . "bidder") }}
{{- $scheme := include "bidlift.scheme" . }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- $labels | nindent 4 }}
spec:
  serviceName: {{ $name }}-pods
  replicas: {{ .Values.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- $labels | nindent 6 }}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
      annotations:
        checksum/server: {{ include "bidlift.server" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "bidlift.pod" . | nindent 6 }}
      # drain_seconds, 25 for the workers, and 15 for the last upload to the log archive.
      terminationGracePeriodSeconds: {{ add (ceil (required "Set server.drain_seconds." .Values.server.drain_seconds)) 40 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- $labels | nindent 14 }}
      containers:
        - name: bidder
          image: {{ quote .Values.image }}
          args: [serve, --config, /etc/bidlift/bidder.toml]
          {{- include "bidlift.container" . | nindent 10 }}
          env:
            # By name, so that a pod without them does not start: it would sign with a key of its own.
            {{- range list "BIDLIFT_SIGNING_KEY" "BIDLIFT_ADMIN_TOKEN" }}
            - name: {{ . }}
              valueFrom:
                secretKeyRef: {name: {{ quote $.Values.secret }}, key: {{ . }}}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
            - {name: grpc, containerPort: 50051}
          startupProbe:
            httpGet: {path: /health/live, port: http, scheme: {{ $scheme }}}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /health/ready, port: http, scheme: {{ $scheme }}}
            periodSeconds: 3
            timeoutSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /health/live, port: http, scheme: {{ $scheme }}}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.resources }}
      volumes: {{- include "bidlift.volumes" . | nindent 8 }}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec: {{- include "bidlift.claim" .Values.storage | nindent 8 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  labels: {{- $labels | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- $labels | nindent 6 }}
