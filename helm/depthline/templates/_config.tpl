{{/* The feeds as JSON, without the feeds and legs that a later values file has set to null. */}}
{{- define "depthline.feeds" -}}
{{- $feeds := dict -}}
{{- range $name, $table := .Values.config.feeds }}{{ if $table }}{{ $_ := set $feeds $name $table }}{{ end }}{{ end -}}
{{- $feeds = deepCopy $feeds -}}
{{- range $table := $feeds -}}
  {{- range $name, $leg := $table.legs }}{{ if not $leg }}{{ $_ := unset $table.legs $name }}{{ end }}{{ end -}}
{{- end -}}
{{ toJson $feeds }}
{{- end }}

{{/* The producers as JSON: a `feed` each and, in a merged feed, a `leg` with its `turn` in an upgrade. */}}
{{- define "depthline.producers" -}}
{{- $producers := list -}}
{{- range $feed, $table := include "depthline.feeds" . | fromJson -}}
  {{- range $turn, $leg := keys ($table.legs | default dict) | sortAlpha -}}
    {{- $producers = append $producers (dict "feed" $feed "leg" $leg "turn" $turn) -}}
  {{- else -}}
    {{- $producers = append $producers (dict "feed" $feed "leg" "") -}}
  {{- end -}}
{{- end -}}
{{ toJson $producers }}
{{- end }}

{{/* The other hyperliquid feeds and legs of a producer's url, as JSON. It shares the venue's limits with them. */}}
{{- define "depthline.peers" -}}
{{- $all := dict -}}
{{- range $name, $feed := include "depthline.feeds" .root | fromJson -}}
  {{- range $leg, $table := $feed.legs | default (dict "" $feed) -}}
    {{- if and (eq ($table.type | default "") "hyperliquid") (or (ne $name $.feed) (eq $leg $.leg)) -}}
      {{- $peer := pick $table "type" "url" "statistics" -}}
      {{- $_ := set $all $name (set $peer "symbols" $feed.symbols) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- $peers := dict -}}
{{- with $own := get $all .feed -}}
  {{- range $name, $peer := omit $all $.feed -}}
    {{- if eq (get $peer "url") (get $own "url") }}{{ $_ := set $peers $name $peer }}{{ end -}}
  {{- end -}}
{{- end -}}
{{ toJson $peers }}
{{- end }}

{{/* A workload's settings, as JSON. They hold only what that workload reads, so no other change restarts it. */}}
{{- define "depthline.settings" -}}
{{- $values := .root.Values -}}
{{- $feeds := include "depthline.feeds" .root | fromJson -}}
{{- $kafka := deepCopy $values.config.kafka -}}
{{- $clickhouse := deepCopy $values.config.clickhouse -}}
{{- if $values.trial.enabled -}}
  {{- $_ := set $kafka "bootstrap_servers" (printf "%s-kafka:9092" (include "depthline.fullname" .root)) -}}
  {{- $_ := set $clickhouse "url" (printf "http://%s-clickhouse:8123" (include "depthline.fullname" .root)) -}}
{{- end -}}
{{- /* A sink keeps these two: `depthline replay` in its pod migrates, and without them would undo the retention. */ -}}
{{- $reading := omit $clickhouse "retention_days" "reader_role" -}}
{{- $names := dict -}}
{{- range $name, $table := $feeds }}{{ $_ := set $names $name (pick $table "fills") }}{{ end -}}
{{- if .leg -}}
  {{- /* A leg's pod needs no other leg's secrets. */ -}}
  {{- $legs := get (get $feeds .feed) "legs" -}}
  {{- range $name, $table := omit $legs .leg }}{{ $_ := set $legs $name (pick $table "type") }}{{ end -}}
{{- end -}}
{{- $produced := dict -}}
{{- if .feed }}{{ $produced = set (include "depthline.peers" . | fromJson) .feed (get $feeds .feed) }}{{ end -}}
{{- $tables := dict
  "producer" (dict "kafka" $kafka "processor" (pick $values.config.processor "silence_seconds") "feeds" $produced)
  "processor" (dict "kafka" $kafka "processor" $values.config.processor "feeds" $names)
  "sink" (dict "kafka" $kafka "clickhouse" $clickhouse "sink" $values.config.sink)
  "migrate" (dict "clickhouse" $clickhouse)
  "ui" (dict "clickhouse" (mergeOverwrite (deepCopy $reading) $values.ui.clickhouse))
  "test-servers" (dict "kafka" $kafka "clickhouse" $reading)
  "test-books" (dict "clickhouse" $reading)
-}}
{{ toJson (get $tables .component) }}
{{- end }}

{{- define "depthline.config" -}}
{{ include "depthline.toml" (dict "path" list "table" (include "depthline.settings" . | fromJson)) | trim }}
{{- end }}

{{/* Changes when a workload must restart to apply its settings. A producer reloads its feed by itself. */}}
{{- define "depthline.checksum" -}}
{{- $settings := include "depthline.settings" . | fromJson -}}
{{ ternary (omit $settings "feeds") $settings (eq .component "producer") | toJson | sha256sum }}
{{- end }}

{{/* Helm's own toToml writes 3 as 3.0. JSON's scalars and arrays are valid TOML as they stand. */}}
{{- define "depthline.toml" -}}
{{- range $key, $value := .table -}}
{{- if not (or (kindIs "map" $value) (kindIs "invalid" $value)) }}
{{ include "depthline.tomlKey" $key }} = {{ toRawJson $value }}
{{- end -}}
{{- end -}}
{{- range $key, $value := .table -}}
{{- if kindIs "map" $value -}}
{{- $path := append $.path (include "depthline.tomlKey" $key) }}
[{{ join "." $path }}]
{{- include "depthline.toml" (dict "path" $path "table" $value) -}}
{{- end -}}
{{- end -}}
{{- end }}

{{- define "depthline.tomlKey" -}}
{{ ternary . (toRawJson .) (regexMatch "^[A-Za-z0-9_-]+$" .) }}
{{- end }}

{{/* A workload's environment: the plain variables, and those Secrets that its config names. */}}
{{- define "depthline.env" -}}
{{- $values := .root.Values -}}
{{- $env := dict -}}
{{- range $name, $value := $values.env }}{{ $_ := set $env $name (dict "name" $name "value" $value) }}{{ end -}}
{{- range regexFindAll `\$?\$\{[A-Za-z_][A-Za-z0-9_]*(:-[^}]*)?\}` (include "depthline.config" .) -1 -}}
  {{- $name := regexFind "[A-Za-z0-9_]+" . -}}
  {{- if hasPrefix "$$" . -}}
  {{- else if get $values.secrets $name -}}
    {{- $_ := set $env $name (dict "name" $name "valueFrom" (dict "secretKeyRef" (get $values.secrets $name))) -}}
  {{- else if and (eq $name "SIMULATOR") $values.trial.enabled -}}
    {{- $_ := set $env $name (dict "name" $name "value" (printf "%s-simulator" (include "depthline.fullname" $.root))) -}}
  {{- else if not (or (hasKey $env $name) (contains ":-" .)) -}}
    {{- fail (printf "the config uses ${%s}: add secrets.%s with a Secret's name and key" $name $name) -}}
  {{- end -}}
{{- end -}}
{{- $sorted := list -}}
{{- range $env }}{{ $sorted = append $sorted . }}{{ end -}}
{{ toYaml $sorted }}
{{- end }}

{{/*
What a workload finds in /etc/depthline: its config, and those secret files that the config names. The kubelet
updates them in a running pod, as long as they are not mounted with subPath.
*/}}
{{- define "depthline.files" -}}
- configMap:
    name: {{ include "depthline.fullname" .root }}
    items: [{key: {{ include "depthline.id" . }}.toml, path: config.toml}]
{{- $files := list }}
{{- range regexFindAll `("|[^$]\$\{file:)/etc/depthline/[^"}]+` (include "depthline.config" .) -1 }}
{{- $files = append $files (regexSplit "/etc/depthline/" . 2 | last) }}
{{- end }}
{{- range $file := uniq $files | sortAlpha }}
{{- $source := get $.root.Values.secretFiles $file }}
{{- if not $source }}
{{- fail (printf "the config uses /etc/depthline/%s: add %s to secretFiles with a Secret's name and key" $file $file) }}
{{- end }}
- secret:
    name: {{ $source.name | quote }}
    items: [{key: {{ $source.key | quote }}, path: {{ $file | quote }}}]
{{- end }}
{{- end }}
