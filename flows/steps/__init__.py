"""The plain steps that join geodata, planner and warehouse, by topic. None imports Prefect."""
