apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: mcqueue
spec:
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: mcqueue:local
          # The operator sets the worker's name and the scheduler's address.
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --memory-limit, 4GiB, --no-dashboard]
          envFrom:
            - secretRef: { name: mcqueue-store, optional: true }
          resources:
            requests: { cpu: "4", memory: 4Gi }
            limits: { memory: 4Gi }
  scheduler:
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: mcqueue:local
          args: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
          env:
            # A sweep shows the scheduler three tasks a thread. To grow, the cluster must aim to clear them faster.
            - { name: DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION, value: 500ms }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
          resources:
            requests: { cpu: "1", memory: 2Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: mcqueue
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: mcqueue
spec:
  cluster: mcqueue
  minimum: 1
  maximum: 50
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcqueue
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: mcqueue }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: mcqueue }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
