"""What requests and responses pass through: access, errors, forms and archives."""
