"""From findings to incidents: findings that share edges are one fault, and a fault that goes on is one incident."""
