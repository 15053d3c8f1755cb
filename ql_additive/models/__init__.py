"""The models: their characteristic functions, strips of finite moments and parameter checks."""
