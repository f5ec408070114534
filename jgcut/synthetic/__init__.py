"""Images, surveys and whole cases, made from nothing but a seed."""
