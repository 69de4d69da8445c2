"""What would happen if a branch opened, by power flows of the learned grid."""
