"""The steps around the elastica solver that turn a picture into a cartoon and its shading."""
