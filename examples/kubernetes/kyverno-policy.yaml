# The admission rule that the stub imitates: replicas are capped by the tier in the namespace's ConfigMap.
# It trusts that ConfigMap, and it does not match the scale subresource. It has not been run on Kyverno.
apiVersion: kyverno.io/v1
kind: ClusterPolicy
metadata:
  name: replicas-by-tier
spec:
  background: false
  rules:
    - name: cap-replicas
      match:
        any:
          - resources:
              kinds: [Deployment, StatefulSet]
              namespaces: [shop]
              operations: [CREATE, UPDATE]
      context:
        - name: registry
          configMap: {name: tier, namespace: "{{ request.namespace }}"}
      validate:
        failureAction: Enforce
        message: too many replicas for the tier
        deny:
          conditions:
            any:
              - key: "{{ request.object.spec.replicas }}"
                operator: GreaterThan
                value: "{{ registry.data.tier == 'lax' && `10` || `3` }}"
