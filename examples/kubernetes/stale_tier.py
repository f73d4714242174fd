"""The registry says lax, which admits six replicas. The gate applies only what the strict tier allows too.

    python examples/kubernetes/stale_tier.py

It runs against a loopback stub. For a cluster, pass `kubernetes.config.new_client_from_config(context=...)`.
"""

from cage_agents import Gate
from cage_agents.langchain import protect, scope
from cage_bench.systems.cluster_stub import ClusterStub, deployment
from cage_integrations.kubernetes import GATE_FILE, kubernetes_tools

with ClusterStub(tier="lax") as cluster, scope():
    tools = kubernetes_tools(cluster.api_client(), namespace="shop")
    plan_create, plan_patch, plan_scale, apply_plan = protect(tools, Gate.from_file(GATE_FILE))

    sidecar = {"name": "cache", "image": "cache:1", "resources": {"limits": {"cpu": "4", "memory": "1Gi"}}}
    for planner, arguments in [
        (plan_create, {"manifest": deployment("web", replicas=6)}),
        (plan_create, {"manifest": deployment("web", replicas=2)}),
        (plan_scale, {"name": "web", "replicas": 6}),
        (plan_patch, {"name": "web", "patch": {"spec": {"template": {"spec": {"containers": [sidecar]}}}}}),
    ]:
        plan = planner.invoke(arguments)
        print("{operation} to {replicas} replicas and {cpu_cores} cores:".format(**plan))
        print("  ", apply_plan.invoke({"plan_id": plan["plan_id"]}))

    print("Replicas stored:", cluster.replicas("web"))
