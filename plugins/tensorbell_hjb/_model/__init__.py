"""What a user states, checked and made ready to evaluate. Nothing here knows of a grid."""
