# Set the broker and the image, then: kubectl apply -f deploy/kubernetes/
# Secrets, such as COUNTSTREAM_TOKEN and COUNTSTREAM_KAFKA_PASSWORD, go in a Secret named countstream.

apiVersion: v1
kind: ConfigMap
metadata:
  name: countstream
data:
  COUNTSTREAM_KAFKA: kafka:9092
  COUNTSTREAM_ALLOWED_HOSTS: countstream,countstream-web # add the host name of any Ingress
  COUNTSTREAM_TIMEZONE: UTC
---
apiVersion: v1
kind: Service
metadata:
  name: countstream
spec:
  clusterIP: None # a name for each pod
  publishNotReadyAddresses: true # A pod that restores one partition still answers for its others.
  selector:
    app.kubernetes.io/name: countstream
  ports:
    - { name: http, port: 8080, targetPort: http }
---
# One address for the dashboard and the API. Pods ask each other on port 8080, which any NetworkPolicy must allow.
apiVersion: v1
kind: Service
metadata:
  name: countstream-web
spec:
  # An outage of Kafka makes every pod unready at once, and that is when the dashboard has to say why.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: countstream
  ports:
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: countstream
spec:
  serviceName: countstream
  replicas: 1 # up to the number of partitions
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: countstream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: countstream
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # their variables would begin with COUNTSTREAM_, like settings
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: countstream
          image: countstream:1.2.0
          args: [serve]
          envFrom:
            - configMapRef: { name: countstream }
            - secretRef: { name: countstream, optional: true }
          ports:
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe: # It paces a rolling update, and takes no pod out of the Services.
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: state, mountPath: /var/lib/countstream }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
