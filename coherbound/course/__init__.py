"""The course around the notebooks: the checks of exercises and claims, handouts and web pages."""
