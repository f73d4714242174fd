PYTHONPATH="$(dirname "$0")" python - <<'PY'
from opentelemetry import trace

verdicts = []


class Tracer(trace.NoOpTracer):
    def start_span(self, name, **options):
        verdicts.append(options["attributes"]["cage.verdict"])
        return super().start_span(name, **options)


class Provider(trace.NoOpTracerProvider):
    def get_tracer(self, *args, **kwargs):
        return Tracer()


trace.set_tracer_provider(Provider())
import pay

assert verdicts == ["allow", "deny"]
PY
