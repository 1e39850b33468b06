# A strategic merge patch for kubeadm's coredns Deployment. Set the image.
spec:
  template:
    spec:
      securityContext:
        # The image runs without root and without file capabilities.
        sysctls:
          - {name: net.ipv4.ip_unprivileged_port_start, value: "53"}
      containers:
        - name: coredns
          image: registry.example/dnskeel:0.2.0
          env:
            - name: MEMORY_LIMIT_MIB
              valueFrom:
                resourceFieldRef: {resource: limits.memory, divisor: 1Mi}
            # A million bytes for each MiB is 95%, which leaves room for what Go does not count.
            - name: GOMEMLIMIT
              value: $(MEMORY_LIMIT_MIB)000000
              valueFrom: null # It cannot be merged with a value.
            # With these, dnskeel can say how to reach all replicas.
            - {name: DNSKEEL_POD_NAMESPACE, value: kube-system}
            - {name: DNSKEEL_POD_SELECTOR, value: k8s-app=kube-dns}
          resources:
            limits:
              memory: 512Mi # room for the cache of validate
          volumeMounts:
            - {name: dnskeel, mountPath: /run/dnskeel}
      volumes:
        - name: dnskeel
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
