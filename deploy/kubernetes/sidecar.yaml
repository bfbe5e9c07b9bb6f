# An nginx cache with the agent as its sidecar, for Kubernetes 1.29 or later. Put in your own image
# of the agent, origin, collector and POP, and then:
#   kubectl create configmap cacheprint-log-format --from-file=deploy/log-formats/nginx.conf
#   kubectl create secret generic cacheprint --from-literal=token=THE_COLLECTORS_TOKEN
#   kubectl apply -f deploy/kubernetes/sidecar.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: cache
data:
  default.conf: |
    proxy_cache_path /var/cache/nginx/objects keys_zone=objects:64m max_size=10g inactive=1d;
    server {
        listen 80;
        # Straight to the sidecar, so that the pod has no log file to rotate.
        access_log syslog:server=127.0.0.1:5140 cacheprint;
        location / {
            proxy_pass http://origin;
            proxy_cache objects;
        }
    }
---
apiVersion: v1
kind: Service
metadata:
  name: cache
spec:
  clusterIP: None
  selector: {app: cache}
  ports:
    - {name: http, port: 80}
---
# A StatefulSet, so that each server keeps its name and its agent's state.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache
spec:
  serviceName: cache
  replicas: 2
  selector:
    matchLabels: {app: cache}
  template:
    metadata:
      labels: {app: cache}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9381"
    spec:
      automountServiceAccountToken: false
      securityContext:
        fsGroup: 65532
      initContainers:
        # It starts before nginx and stops after it. It has no probe, because its trouble should
        # never take the cache out of service.
        - name: cacheprint-agent
          image: cacheprint-agent:0.2.0
          restartPolicy: Always
          args:
            - --input=udp://127.0.0.1:5140
            - --output=http://cacheprint:9380
            - --server=$(POD_NAME)
            - --pop=ams
            - --cache-size=10GiB
            - --server-model=nginx
            - --idle-expiry=1d
            - --listen=0.0.0.0:9381
            - --listen-without-token
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: CACHEPRINT_TOKEN
              valueFrom:
                secretKeyRef: {name: cacheprint, key: token}
          ports:
            - {name: metrics, containerPort: 9381}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: agent-state, mountPath: /var/lib/cacheprint-agent}
      containers:
        - name: nginx
          image: nginx:1.28
          ports:
            - {name: http, containerPort: 80}
          volumeMounts:
            - {name: nginx-config, mountPath: /etc/nginx/conf.d, readOnly: true}
            - {name: objects, mountPath: /var/cache/nginx}
      volumes:
        - name: objects
          emptyDir: {sizeLimit: 12Gi}
        # nginx reads these in the order of their names, and the format must come first.
        - name: nginx-config
          projected:
            sources:
              - configMap:
                  name: cacheprint-log-format
                  items: [{key: nginx.conf, path: cacheprint.conf}]
              - configMap: {name: cache}
  volumeClaimTemplates:
    - metadata:
        name: agent-state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
