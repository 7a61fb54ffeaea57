{{- $name := include "bidlift.name" . }}
{{- $labels := include "bidlift.labels" (list . "jobs") }}
{{- $jobs := .Values.jobs }}
{{- if or $jobs.retrain.enabled $jobs.recalibrate.enabled }}
{{- $_ := required "The jobs read the pods' logs from server.log_archive. Set it, or set jobs.retrain.enabled and jobs.recalibrate.enabled to false." .Values.server.log_archive }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ $name }}-jobs
  labels: {{- $labels | nindent 4 }}
spec: {{- include "bidlift.claim" $jobs.storage | nindent 2 }}
{{- end }}
{{- range $command, $job := pick $jobs "retrain" "recalibrate" }}
{{- if $job.enabled }}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ $name }}-{{ $command }}
  labels: {{- $labels | nindent 4 }}
spec:
  schedule: {{ quote $job.schedule }}
  timeZone: {{ quote $jobs.timeZone }}
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 1
      activeDeadlineSeconds: {{ int $job.deadlineSeconds }}
      template:
        metadata:
          labels: {{- $labels | nindent 12 }}
          annotations: {{ toJson $.Values.podAnnotations }}
        spec:
          {{- include "bidlift.pod" $ | nindent 10 }}
          restartPolicy: Never
          # The jobs take turns through locks on one disk, or a recalibration would supersede every long
          # retraining. So a job goes to the machine where the other is running, if it is.
          affinity:
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - topologyKey: kubernetes.io/hostname
                  labelSelector:
                    matchLabels: {{- $labels | nindent 22 }}
          containers:
            - name: {{ $command }}
              {{- if eq $command "retrain" }}
              image: {{ required "Set jobs.retrain.image to one built with --target train." $job.image | quote }}
              {{- else }}
              image: {{ quote $.Values.image }}
              {{- end }}
              args: {{ concat (list $command "--config" "/etc/bidlift/bidder.toml" "--json") (toStrings $job.args) | toJson }}
              {{- include "bidlift.container" $ | nindent 14 }}
              resources: {{ toJson $job.resources }}
          volumes:
            {{- include "bidlift.volumes" $ | nindent 12 }}
            - name: state
              persistentVolumeClaim:
                claimName: {{ $name }}-jobs
{{- end }}
{{- end }}
