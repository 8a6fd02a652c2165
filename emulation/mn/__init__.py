"""Unchanged Mininet scripts, and Mininet's prompt, on our switches.

`launcher` starts the script in a `sandbox`, and serves a lab for each network that it starts.
In the script's process, `install` changes Mininet's own classes so that they ask for that lab.
"""
