"""Large input: an app that takes it, and the worst requests that the default limits let in."""
