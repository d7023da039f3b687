"""`hazplan serve`: the studies' deployments, and the runner that carries them out."""

import flows.orchestration  # noqa: F401 - It sets Prefect up, so it comes first.
