"""What people have decided about incidents. Nothing here changes what the detector finds.

rule.py has the rules of the settings file, and controls.py what was asked for through the API. ruling.py applies them.
"""
