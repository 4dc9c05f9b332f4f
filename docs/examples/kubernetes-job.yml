# The volume holds fleet.toml and baseline/. Afterwards run `regcheck merge /plant/shards`.
apiVersion: batch/v1
kind: Job
metadata: { name: regcheck }
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  backoffLimitPerIndex: 0 # a failed check is not tried again, and stops no other shard
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 180 # time to restore after SIGTERM
      containers:
        - name: regcheck
          image: regcheck # your own image with the binary
          workingDir: /plant
          env: [{ name: REGCHECK_STATE, value: /plant/state }] # so that an open journal outlasts the pod
          command:
            - sh
            - -c
            - >-
              shard=$(expr "$JOB_COMPLETION_INDEX" + 1);
              exec regcheck fleet fleet.toml --shard "$shard/4" --baseline baseline --out "shards/$shard"
          volumeMounts: [{ name: plant, mountPath: /plant }]
      volumes:
        - name: plant
          persistentVolumeClaim: { claimName: plant }
