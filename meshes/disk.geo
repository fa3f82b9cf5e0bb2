// A disk of radius 0.5 about the origin, in curved triangles.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.5};

Physical Surface("inside", 1) = {1};
Physical Curve("rim", 2) = {1};
Mesh.MeshSizeMax = 0.08;
Mesh.ElementOrder = 2;
