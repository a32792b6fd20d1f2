"""The choice of lambdas."""
