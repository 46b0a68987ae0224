"""What people have decided: mutes and maintenance."""
