"""What `lintrade bench` times, and the peers that it is timed beside.

It may import anything but `_cli`.
"""
