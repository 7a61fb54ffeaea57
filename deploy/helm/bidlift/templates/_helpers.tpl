{{/* Short enough for "-recalibrate" within a CronJob's 52 characters. */}}
{{- define "bidlift.name" -}}
{{ .Release.Name | trunc 40 | trimSuffix "-" }}
{{- end }}

{{/* Takes the root and a component. */}}
{{- define "bidlift.labels" -}}
app.kubernetes.io/name: bidlift
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Helm's toToml writes 2 as 2.0, which is no count of workers. JSON's scalars are TOML's too. */}}
{{- define "bidlift.server" -}}
{{- $fixed := dict "http" "0.0.0.0:8080" "grpc" "0.0.0.0:50051" "state" "/var/lib/bidlift" -}}
[server]
{{- range $key, $value := merge $fixed .Values.server }}
{{- if kindIs "map" $value }}
{{- range $name, $each := $value }}
{{ $key }}.{{ toJson $name }} = {{ toJson $each }}
{{- end }}
{{- else }}
{{ $key }} = {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}

{{- define "bidlift.scheme" -}}
{{ if .Values.server.tls_certificate }}HTTPS{{ else }}HTTP{{ end }}
{{- end }}

{{- define "bidlift.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  # Otherwise every start would walk all the logs, and make the closed ones writable again.
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- range $key, $value := pick .Values "serviceAccountName" "imagePullSecrets" "nodeSelector" "tolerations" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}

{{- define "bidlift.container" -}}
envFrom:
  - secretRef:
      name: {{ .Values.secret | quote }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
volumeMounts:
  - {name: config, mountPath: /etc/bidlift, readOnly: true}
  - {name: state, mountPath: /var/lib/bidlift}
  - {name: tmp, mountPath: /tmp}
{{- end }}

{{- define "bidlift.volumes" -}}
- name: config
  secret:
    secretName: {{ include "bidlift.name" . }}-config
- name: tmp
  emptyDir: {}
{{- end }}

{{- define "bidlift.claim" -}}
accessModes: [ReadWriteOnce]
{{- with .className }}
storageClassName: {{ quote . }}
{{- end }}
resources:
  requests:
    storage: {{ .size }}
{{- end }}
