def find_texture(*a): raise AttributeError
