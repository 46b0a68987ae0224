# On Kafka the state is in a topic. A second replica stands by, or with `keyed` shares the networks.
# Any replica answers for all, by asking the others on port 9464. A NetworkPolicy must allow that.
#
# Each replica has a volume of its own at /var/lib/edgetide. To read from Prometheus, keep to one replica, and set
# state = "/var/lib/edgetide/state" below.
#
# The pods start once the page has a password:
#   openssl rand -hex 16 | kubectl create secret generic edgetide --from-file=EDGETIDE_PAGE_PASSWORD=/dev/stdin
# Prometheus needs it too, and annotations cannot carry it. Use podmonitor.yml or kubernetes.yml from deploy/prometheus/.
apiVersion: v1
kind: ConfigMap
metadata:
  name: edgetide
data:
  edgetide.toml: |
    brokers = "kafka:9092"
    topic = "edges"
    alerts-topic = "alerts"
    window = "10m"
    season = "1d"
    false-alarms = "1/week"
    public-url = "https://edgetide.example.org"  # where people reach the Service, for the links in notifications
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: edgetide
spec:
  replicas: 1
  serviceName: edgetide
  podManagementPolicy: Parallel  # a replica that is not ready must not keep the others from starting
  selector:
    matchLabels: {app: edgetide}
  template:
    metadata:
      labels: {app: edgetide}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001  # lets that user write to the volume
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: edgetide
          image: edgetide:0.4.0  # build it with deploy/Dockerfile, and push it to your registry
          args: [run, --config, /etc/edgetide/edgetide.toml]
          env:
            - name: EDGETIDE_PAGE_PASSWORD
              valueFrom:
                secretKeyRef: {name: edgetide, key: EDGETIDE_PAGE_PASSWORD}
          envFrom:
            - secretRef: {name: edgetide}  # it may also hold EDGETIDE_SASL_PASSWORD and EDGETIDE_NOTIFY
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/edgetide, readOnly: true}
            - {name: data, mountPath: /var/lib/edgetide}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: edgetide}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: edgetide
spec:
  selector: {app: edgetide}
  publishNotReadyAddresses: true  # the page and metrics matter most when the worker is in trouble
  ports:
    - {name: http, port: 9464, targetPort: http}
