"""What all policies share: plans, the CAG search, throttling, and giving rate back.

All of it is about the present moment. The policies themselves are in `provisioner_app.policies`.
"""
