"""What joins the package to scikit-learn's estimators."""
