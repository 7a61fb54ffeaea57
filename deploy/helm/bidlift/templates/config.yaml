{{- $_ := required "Set image to the one that you built from deploy/Dockerfile." .Values.image }}
{{- $_ := required "Set secret to the name of a Secret that holds BIDLIFT_SIGNING_KEY and BIDLIFT_ADMIN_TOKEN." .Values.secret }}
{{- $_ := required "Set server.public_url to where exchanges reach the bidder." .Values.server.public_url }}
{{- $_ := required "Set server.store to a Redis. Without one, each pod would spend the whole budget." .Values.server.store }}
{{- $_ := required "Give the exchanges and campaigns: --set-file settings=FILE." .Values.settings }}
{{- if regexMatch "(?m)^\\s*\\[\\s*server\\s*[\\].]" .Values.settings }}
{{- fail "Move the [server] section out of settings, into the value server." }}
{{- end }}
{{- range $key, $_ := pick .Values.server "http" "grpc" "state" }}
{{- fail (printf "Leave out server.%s, which the chart sets." $key) }}
{{- end }}
# A Secret, since the file holds the store's password and the exchanges' tokens.
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "bidlift.name" . }}-config
  labels: {{- include "bidlift.labels" (list . "bidder") | nindent 4 }}
data:
  bidder.toml: {{ printf "%s\n\n%s" (include "bidlift.server" .) .Values.settings | b64enc | quote }}
  {{- range $name, $text := .Values.files }}
  {{ quote $name }}: {{ b64enc $text | quote }}
  {{- end }}
