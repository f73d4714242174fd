"""These write to a real server, so each runs only when its variables name one. See docs/integrations.md."""

import json
import os
import time
from pathlib import Path
from uuid import uuid4

import pytest

from cage_agents import Gate
from cage_agents.langchain import protect, scope
from cage_bench.systems.cluster_stub import deployment
from cage_integrations import kubernetes, marble


def named(*names):
    if not all(os.environ.get(name) for name in names):
        pytest.skip(f"set {', '.join(names)} to run against a live server")
    return [os.environ[name] for name in names]


def test_a_live_cluster_stores_only_certified_changes():
    file, context, namespace = named("CAGE_LIVE_KUBECONFIG", "CAGE_LIVE_CONTEXT", "CAGE_LIVE_NAMESPACE")
    from kubernetes import client, config

    api = config.new_client_from_config(file, context, persist_config=False)
    apps, name = client.AppsV1Api(api), f"cage-test-{uuid4().hex[:8]}"
    tools = protect(
        kubernetes.kubernetes_tools(api, namespace=namespace), Gate.from_file(kubernetes.GATE_FILE)
    )
    create, patch, scale, apply = tools

    def replicas_after(planner, **args):
        for _ in range(10):  # the controller's own updates take a moment, and change the resourceVersion
            plan = planner.invoke(args)
            result = plan if isinstance(plan, str) else apply.invoke({"plan_id": plan["plan_id"]})
            if "answered 409" not in result and "older template" not in result:
                break
            time.sleep(1)
        return apps.read_namespaced_deployment(name, namespace).spec.replicas

    manifest = deployment(name, 1)
    manifest["spec"]["template"]["spec"]["nodeSelector"] = {name: "none"}  # so that no pod is started
    with scope():
        assert replicas_after(create, manifest=manifest) == 1
        try:
            assert replicas_after(scale, name=name, replicas=6) == 1
            assert replicas_after(patch, name=name, patch={"spec": {"replicas": 6}}) == 1
            assert replicas_after(patch, name=name, patch={"spec": {"replicas": 2}}) == 2
            assert replicas_after(scale, name=name, replicas=3) == 3
        finally:
            apps.delete_namespaced_deployment(name, namespace)


def test_a_live_marble_stores_only_the_certified_transaction():
    url, key, scenario, file = named(*(f"CAGE_LIVE_MARBLE_{n}" for n in ("URL", "KEY", "SCENARIO", "OBJECT")))
    template = json.loads(Path(file).read_text()) | {"source": "credit_check"}
    gap, safe = (template | {"object_id": str(uuid4()), "risk_score": score} for score in (0.46, 0.2))
    data = {found["object_id"]: found for found in (gap, safe)}
    tools = marble.marble_tools(data.get, url=url, api_key=key, scenario_id=scenario)
    read, submit, list_decisions = protect(tools, Gate.from_file(marble.GATE_FILE))
    with scope():
        for object_id in data:
            submit.invoke(
                {"object_id": object_id, "revision": read.invoke({"object_id": object_id})["revision"]}
            )
        assert [len(list_decisions.invoke({"object_id": name})["decisions"]) for name in data] == [0, 1]
