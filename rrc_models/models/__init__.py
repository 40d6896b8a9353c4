"""What all kinds of model share: their protocol, their registry, and their inputs."""
