"""The paper's dynamic program, as a check on the model. It shares no search code with it."""
