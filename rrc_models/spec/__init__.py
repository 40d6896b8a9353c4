"""What a model is: links, variance structures, terms and the specs that combine them."""
