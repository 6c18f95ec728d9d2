"""The one reader for users' tables: bytes -> rows -> a `Table`, whose columns become numbers or dates."""
