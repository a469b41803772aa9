"""The steps as users call them: arguments are checked here, and the layers below are joined."""
