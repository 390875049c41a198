"""He and Liu's elastica model, solved by operator splitting."""
