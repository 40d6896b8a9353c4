"""The paper's models, whose mean follows a recursion in past counts and past means."""
