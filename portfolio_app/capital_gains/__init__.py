"""The open lots of real accounts, and the gains that their sales realised."""
