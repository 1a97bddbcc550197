"""The measurements that a second look at the mediator gives, one design to a file."""
