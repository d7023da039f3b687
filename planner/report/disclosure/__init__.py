"""What a published file may say. Each step changes the dossier, before anything is rendered."""
